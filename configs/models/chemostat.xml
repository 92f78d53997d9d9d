<?xml version="1.0" encoding="UTF-8"?>
<!-- Bacteria B on a substrate S that inhibits their growth when it is plentiful (Haldane's kinetics). -->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model id="chemostat" name="A chemostat with an inhibiting substrate, in SBML">
    <listOfCompartments>
      <compartment id="vessel" size="1" spatialDimensions="3" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="S" compartment="vessel" initialConcentration="10"
               hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
      <species id="B" compartment="vessel" initialConcentration="2"
               hasOnlySubstanceUnits="false" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="D" name="dilution rate" value="0.4" constant="true"/>
      <parameter id="S_in" name="substrate in the inflow" value="10" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="exchange" reversible="true">
        <listOfProducts>
          <speciesReference species="S" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>vessel</ci><ci>D</ci><apply><minus/><ci>S_in</ci><ci>S</ci></apply></apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="growth" reversible="false">
        <listOfReactants>
          <speciesReference species="S" stoichiometry="2" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="B" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><divide/>
              <apply><times/><ci>vessel</ci><ci>mu</ci><ci>B</ci><ci>S</ci></apply>
              <apply><plus/>
                <ci>Ks</ci><ci>S</ci>
                <apply><divide/><apply><power/><ci>S</ci><cn>2</cn></apply><ci>Ki</ci></apply>
              </apply>
            </apply>
          </math>
          <listOfLocalParameters>
            <localParameter id="mu" value="1"/>
            <localParameter id="Ks" value="1"/>
            <localParameter id="Ki" value="4"/>
          </listOfLocalParameters>
        </kineticLaw>
      </reaction>
      <reaction id="washout" reversible="false">
        <listOfReactants>
          <speciesReference species="B" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply><times/><ci>vessel</ci><ci>D</ci><ci>B</ci></apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
